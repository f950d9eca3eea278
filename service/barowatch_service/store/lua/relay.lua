#!lua flags=allow-oom
-- Copy events from the outboxes into the journal, each once. Ids are milliseconds and a running count,
-- so a reader can tell when it has missed some.
-- KEYS: journal, relayed, alerts, audit. ARGV: journal length, journal ms, alert ms, then bed, id, kind, body.
local journal, relayed, alerts, audit = unpack(KEYS)
local function parts(id)
    local ms, count = string.match(id or '0-0', '(%d+)-(%d+)')
    return tonumber(ms), tonumber(count)
end
local function text(ms, count)
    return string.format('%.0f-%.0f', ms, count)
end

local time = redis.call('TIME')
local ms, count = parts(redis.call('HGET', relayed, ''))
ms = math.max(ms, time[1] * 1000 + math.floor(time[2] / 1000))
local before, oldest = count, text(math.max(0, ms - ARGV[3]), 0)

local beds, marks = {}, {}
for i = 4, #ARGV, 4 do
    if marks[ARGV[i]] == nil then
        marks[ARGV[i]] = false
        table.insert(beds, ARGV[i])
    end
end
for i, mark in ipairs(redis.call('HMGET', relayed, unpack(beds))) do
    marks[beds[i]] = mark
end

for i = 4, #ARGV, 4 do
    local bed, id, kind, body = unpack(ARGV, i, i + 3)
    local new_ms, new_count = parts(id)
    local old_ms, old_count = parts(marks[bed])
    if new_ms > old_ms or (new_ms == old_ms and new_count > old_count) then
        marks[bed] = id
        if kind == 'audit' then
            redis.call('XADD', audit, 'MINID', oldest, '*', kind, body)
        else
            count = count + 1
            redis.call('XADD', journal, text(ms, count), kind, body)
            if kind ~= 'signal' then
                redis.call('XADD', alerts, 'MINID', oldest, text(ms, count), kind, body)
            end
        end
    end
end

local changes = count > before and {'', text(ms, count)} or {}
for _, bed in ipairs(beds) do
    table.insert(changes, bed)
    table.insert(changes, marks[bed])
end
redis.call('HSET', relayed, unpack(changes))
if count > before then
    redis.call('XTRIM', journal, 'MAXLEN', '~', ARGV[1])
    redis.call('XTRIM', journal, 'MINID', '~', text(math.max(0, ms - ARGV[2]), 0))
end
return count - before
