"""The certtm command."""
