-- Posts the argument as JSON, and ends with a line: requests, microseconds, errors, 99th percentile in microseconds.
function init(arguments)
    wrk.method = "POST"
    wrk.body = arguments[1]
    wrk.headers["Content-Type"] = "application/json"
end

function done(summary, latency)
    local errors = summary.errors
    local failed = errors.connect + errors.read + errors.write + errors.status + errors.timeout
    io.write(string.format("%d %d %d %d\n", summary.requests, summary.duration, failed, latency:percentile(99)))
end
