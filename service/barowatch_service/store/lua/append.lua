#!lua
-- Take samples and context for a stay, or refuse them all. The store refuses this script when it is full.
-- KEYS: state, input, channels, held. ARGV: the request as JSON, the samples, the wake channel, the stay.
local WORKING_MS = 3000 -- since its last write, for a worker to count as at work
local STRAGGLING_S = 60 -- a message further behind than this is taken to show where the bed's clock now stands
local state, input, channels, held = unpack(KEYS)
local request, samples = cjson.decode(ARGV[1]), ARGV[2]
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local bed, ended, version, owner, first, last, queued, done, challenger, sender =
    unpack(redis.call('HMGET', state, 'bed', 'ended', 'version', 'owner', 'first', 'last', 'queued', 'done',
                      'challenger', 'sender'))

-- Only a message that plainly belongs here goes straight in. About any other, the registry decides.
if bed ~= request.bed or ended then
    return {'check'}
end
local stranger = request.patient ~= '' and not cjson.decode(redis.call('HGET', state, 'ids'))[request.patient]
if request.checked ~= tonumber(version) and (stranger or not first) then
    return {'check'}
end

queued = tonumber(queued or 0)
local waiting = queued - tonumber(done or 0)
if samples ~= '' and waiting > request.pace
    and (waiting > request.backlog or now - (redis.call('HGET', state, 'worked') or 0) < WORKING_MS) then
    redis.call('HSET', state, 'heard', now)
    return {'busy'}
end

local added, counts = {}, {}
for name, channel in pairs(request.channels or {}) do
    if not redis.call('HGET', channels, name) then
        local signal, room = unpack(channel)
        added[name], counts[signal] = signal, (counts[signal] or redis.call('HGET', channels, signal) or 0) + 1
        if counts[signal] > room then
            return {'crowded', signal}
        end
    end
end

local position = ''
local function append(kind, data, by)
    position = redis.call('XADD', input, '*', 'kind', kind, 'data', data, 'by', by, 'queued', queued)
end

if request.named or request.context or request.inferred then
    local context, manual = unpack(redis.call('HMGET', state, 'context', 'manual'))
    context, manual = cjson.decode(context or '{}'), cjson.decode(manual or '{}')
    local changes = {patient = request.named and request.patient or nil}
    local function change(key, value)
        if context[key] ~= value then
            context[key], changes[key] = value, value
        end
    end
    for key, value in pairs(request.context or {}) do
        change(key, value)
        manual[key] = request.manual[key] or nil
    end
    for key, value in pairs(request.inferred or {}) do
        if not manual[key] then
            change(key, value)
        end
    end
    if request.context then
        redis.call('HSET', state, 'manual', cjson.encode(manual))
    end
    if next(changes) then
        redis.call('HSET', state, 'context', cjson.encode(context))
        append('context', cjson.encode({context = context, changes = changes}), request.by)
    end
end

if samples ~= '' then
    if not first then
        redis.call('HSET', state, 'first', request.start, 'simulated', request.simulated and 1 or 0)
        append('begin', cjson.encode({simulated = request.simulated or false}), '')
    end
    for name, signal in pairs(added) do
        redis.call('HSET', channels, name, 1, signal, counts[signal])
    end
    if challenger then -- another id has sent to this bed, and now this one goes on: they alternate
        redis.call('HSET', state, 'rival', challenger)
        redis.call('HDEL', state, 'challenger', 'held_from')
        redis.call('UNLINK', held)
    end
    local behind = tonumber(last or 0) - request.stop
    last = (behind > 0 and behind < STRAGGLING_S) and last or request.stop
    queued = queued + request.weight
    redis.call('HSET', state, 'queued', queued, 'heard', now, 'last', last)
    if sender ~= request.by then
        redis.call('HSET', state, 'sender', request.by)
    end
    append('samples', samples, request.patient)
end

if not owner then
    return {'unowned', position}
end
redis.call('PUBLISH', ARGV[3] .. owner, ARGV[4])
return {'stored', position}
