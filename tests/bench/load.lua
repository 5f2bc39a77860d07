-- Arguments: ORIGIN OBJECTS SIZE [FIELD TEXT]. Asks a proxy for http://ORIGIN/0, /1, ... in turn.
-- With FIELD, counts the responses that are not a 200 of SIZE bytes with TEXT in that field.
local requests, position, threads = {}, 0, {}
wrong = 0

function setup(thread)
    table.insert(threads, thread)
end

function init(args)
    local origin, objects, size, field, text = args[1], args[2], args[3], args[4], args[5]
    for number = 1, tonumber(objects) do
        requests[number] = wrk.format("GET", "http://" .. origin .. "/" .. number - 1, {Host = origin})
    end
    if field then
        response = function(status, headers, body)
            local proven = (headers[field] or ""):find(text, 1, true)
            if status ~= 200 or #body ~= tonumber(size) or not proven then
                wrong = wrong + 1
            end
        end
    end
end

function request()
    position = position % #requests + 1
    return requests[position]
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
