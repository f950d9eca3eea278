#!lua flags=allow-oom
-- Renew a worker's lease, if one is named, and list the workers whose leases hold. The store's clock decides.
-- KEYS: workers. ARGV: name, lease in ms, report.
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
if ARGV[1] then
    redis.call('HSET', KEYS[1], ARGV[1], string.format('%.0f %s', now + ARGV[2], ARGV[3]))
end
local all, alive = redis.call('HGETALL', KEYS[1]), {}
for i = 1, #all, 2 do
    local expiry, report = string.match(all[i + 1], '(%d+) (.*)')
    if tonumber(expiry) > now then
        table.insert(alive, {all[i], report})
    else
        redis.call('HDEL', KEYS[1], all[i])
    end
end
return alive
