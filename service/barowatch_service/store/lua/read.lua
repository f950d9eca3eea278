#!lua flags=no-writes
-- A bed's state, the time, and the oldest input that waits. KEYS: state, input. ARGV: fields.
local position = redis.call('HGET', KEYS[1], 'position') or '0-0'
local waiting = redis.call('XRANGE', KEYS[2], '(' .. position, '+', 'COUNT', 1)[1]
local time = redis.call('TIME')
return {time[1] * 1000 + math.floor(time[2] / 1000), waiting and waiting[1] or false,
        unpack(redis.call('HMGET', KEYS[1], unpack(ARGV)))}
