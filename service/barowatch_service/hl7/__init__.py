"""HL7 v2 as ICU gateways speak it. The listener that uses it is `ingest.mllp`."""
