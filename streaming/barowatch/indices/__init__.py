"""Clinical indices: plain functions of beat series, and the stages that run them live."""
