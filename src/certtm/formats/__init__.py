"""FPCore in; JSON, Coq and plots out."""
