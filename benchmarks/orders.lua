-- Begins orders that wait for a day, numbered from the first argument, until the second has been reached.
local number, last

function init(arguments)
    number, last = tonumber(arguments[1]), tonumber(arguments[2])
end

function request()
    number = number + 1
    return wrk.format("POST", nil, { Prefer = "respond-async" }, string.format('{"id": "o-%d", "patience": 86400000}', number))
end

function response()
    if number > last + 1000 then
        os.exit(0)
    end
end
