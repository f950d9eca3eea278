"""HL7 v2 as ICU gateways speak it. Bytes in, bytes out: the sockets are in `ingest` and `notify`."""
