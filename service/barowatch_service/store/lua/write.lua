#!lua flags=allow-oom
-- Change a stay all at once, if fields of its state are as the writer expects: this is the fence.
-- It runs in a full store too, because what has been acknowledged must still be processed.
-- KEYS: state, outbox, input, then that of each command.
-- ARGV: the plan, then the expected values, the fields' values, the events' bodies and the commands' arguments.
local state, outbox, input = KEYS[1], KEYS[2], KEYS[3]
local expected, names, kinds, commands, told, stamped, trimming = unpack(cjson.decode(ARGV[1]))
local at = 1
local function value()
    at = at + 1
    return ARGV[at]
end
local function now()
    local time = redis.call('TIME')
    return time[1] * 1000 + math.floor(time[2] / 1000)
end
local function is_live(kind)
    return string.sub(kind, 1, 4) ~= 'log.'
end

-- Forget entries from before the millisecond of `wanted`, as far as the archive has them or has run out of time.
local function trim(stream, wanted, field, hold_ms)
    local archived, done, archived_queued = unpack(redis.call('HMGET', state, field, 'done', 'archived_queued'))
    archived = archived or '0-0'
    local bound = tonumber(string.match(wanted, '%d+'))
    if hold_ms > 0 then
        local overdue = (done or 0) - (archived_queued or 0) > hold_ms
        bound = math.min(bound, math.max(tonumber(string.match(archived, '%d+')), overdue and now() - hold_ms or 0))
    end
    bound = string.format('%.0f-0', bound)
    local unarchived = bound ~= '0-0' and redis.call('XRANGE', stream, '(' .. archived, '(' .. bound, 'COUNT', 1)[1]
    redis.call('XTRIM', stream, 'MINID', bound)
    return unarchived and bound
end

local stored = redis.call('HMGET', state, 'version', 'relayed', 'news', unpack(expected))
local version, relayed, news = unpack(stored)
if not version then
    return false -- erased
end
for i = 1, #expected do
    if (stored[3 + i] or '') ~= value() then
        return false
    end
end

local fields = {}
local function set(name, content)
    if content then
        fields[#fields + 1] = name
        fields[#fields + 1] = content
    end
end
for _, name in ipairs(names) do
    set(name, value())
end
relayed = told or relayed or '0-0'
local pending, logged, announced = {}
for _, entry in ipairs(news ~= relayed and redis.call('XRANGE', outbox, '(' .. relayed, '+') or {}) do
    if is_live(entry[2][1]) then
        table.insert(pending, {entry[1], unpack(entry[2])})
    end
end
for _, kind in ipairs(kinds) do
    local body = value()
    logged = redis.call('XADD', outbox, '*', kind, body)
    if is_live(kind) then
        announced = logged
        table.insert(pending, {logged, kind, body})
    end
end
set('relayed', told)
set('logged', logged)
set('news', announced)
set(stamped, stamped and now())
if fields[1] then
    redis.call('HSET', state, unpack(fields))
end
for i = 1, #commands / 2 do
    local first = at + 1
    at = at + commands[2 * i]
    redis.call(commands[2 * i - 1], KEYS[3 + i], unpack(ARGV, first, at))
end
if trimming then
    trim(input, trimming[1], 'archived_input', trimming[2])
    local lost = trim(outbox, relayed, 'archived', trimming[2])
    if lost then
        redis.call('HSET', state, 'lost', lost)
    end
end
return pending
