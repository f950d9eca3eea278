"""Plateau waves (Shahsavari 2011) and autoregulation (Panerai 1996)."""
