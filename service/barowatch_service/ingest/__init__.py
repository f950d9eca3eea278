"""Samples in: every transport decodes its own messages, and hands the blocks to the one intake."""
