"""Alerts out: each receiver has its own durable outbox and its own courier."""
