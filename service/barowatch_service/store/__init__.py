"""Redis, embedded or remote: all that the roles share.

A bed's keys share a slot, so one script changes them all or none. What concerns every bed (the list of beds,
the workers, the journal) lives in one further slot.
"""
