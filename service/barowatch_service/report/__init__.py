"""What `analyze` writes for a recording: tables, a summary and a page of plots."""
