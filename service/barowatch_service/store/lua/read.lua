#!lua flags=no-writes
-- The time, the oldest input that waits, the oldest entry of the log that is not archived, and a stay's state.
-- KEYS: state, input, outbox. ARGV: the fields, as JSON.
local function oldest(stream, field)
    local after = redis.call('HGET', KEYS[1], field) or '0-0'
    local entry = redis.call('XRANGE', stream, '(' .. after, '+', 'COUNT', 1)[1]
    return entry and entry[1] or false
end
local time = redis.call('TIME')
return {time[1] * 1000 + math.floor(time[2] / 1000), oldest(KEYS[2], 'position'), oldest(KEYS[3], 'archived'),
        unpack(redis.call('HMGET', KEYS[1], unpack(cjson.decode(ARGV[1]))))}
