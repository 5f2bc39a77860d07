-- Arguments: ORIGIN SIZE OBJECTS PREFIX PASSES [FIELD TEXT]
-- Asks a proxy for http://ORIGIN/PREFIX0, PREFIX1, ...: any of OBJECTS at random, or with
-- OBJECTS = 0 always a new one.
-- With PASSES above 0, ends after so many passes over them all in order.
-- With FIELD, counts the responses that are not a 200 of SIZE bytes with TEXT in that field.
local threads = {}
wrong = 0

function setup(thread)
    table.insert(threads, thread)
end

local function cycle_over(requests)
    local position = 0
    return function()
        position = position % #requests + 1
        return requests[position]
    end
end

local function end_after(count)
    return function()
        count = count - 1
        if count == 0 then os.exit(0) end
    end
end

local function inspect(size, field, text)
    return function(status, headers, body)
        if status ~= 200 or #body ~= size or not (headers[field] or ""):find(text, 1, true) then
            wrong = wrong + 1
        end
    end
end

function init(args)
    local origin, size, objects = args[1], tonumber(args[2]), tonumber(args[3])
    local passes = tonumber(args[5])
    local before, after = "GET http://" .. origin .. "/" .. args[4],
                          " HTTP/1.1\r\nHost: " .. origin .. "\r\n\r\n"
    local requests, number = {}, -1
    local function fresh()
        number = number + 1
        return before .. number .. after
    end
    for place = 1, objects do
        requests[place] = fresh()
    end
    math.randomseed(os.time())
    next_request = objects == 0 and fresh or passes > 0 and cycle_over(requests)
                   or function() return requests[math.random(objects)] end
    if passes > 0 then
        response = end_after(passes * objects + 1)
    elseif args[6] then
        response = inspect(size, args[6], args[7])
    end
end

function request()
    return next_request()
end

function done(summary, latency)
    local errors, wrong_in_all = 0, 0
    for _, count in pairs(summary.errors) do
        errors = errors + count
    end
    for _, thread in ipairs(threads) do
        wrong_in_all = wrong_in_all + thread:get("wrong")
    end
    print(string.format(
        '{"requests": %d, "bytes": %.0f, "seconds": %f, "p99_ms": %f, "errors": %d, "wrong": %d}',
        summary.requests, summary.bytes, summary.duration / 1e6, latency:percentile(99) / 1e3,
        errors, wrong_in_all))
end
