//! The OpenAPI 3.1 document of one role: the routes that it serves, and every answer that they can give.

mod fixed;
mod schema;

use serde_json::{Map, Value, json};

use super::Shared;
use crate::manifest::Location;
use crate::model::{Body, Input, RoleId, Shape, Type};
use crate::projection::endpoint::RoutineId;
use fixed::{content, problems};
use schema::{Schemas, described};

/// What any request with a body can be refused with.
const REFUSALS: [u16; 6] = [400, 401, 403, 408, 413, 503];

pub fn document(shared: &Shared, role: RoleId) -> String {
    let Shared { program, projection, manifest, .. } = shared;
    let mut schemas = Schemas::new(program);
    let mut paths = Map::new();
    let here = |routine: RoutineId| projection.routines[routine].role == role;
    for &(id, _) in projection.entries.iter().filter(|entry| here(entry.1)) {
        let body = &program.bodies[id];
        let mut operation = entry(shared, &mut schemas, body);
        let results = paths.entry("/-/results/{id}").or_insert_with(fixed::results);
        if program.is_durable(id) {
            fixed::make_durable(&mut operation["responses"]);
            results["get"]["responses"]["409"] = fixed::cancelled();
        }
        paths.insert(path("", &body.name), json!({ "post": operation }));
    }
    for served in program.inputs.iter().filter(|input| input.role == role) {
        paths.insert(path("", &served.name), json!({ "post": input(shared, &mut schemas, served) }));
    }
    for accept in projection.accepts.iter().filter(|accept| here(accept.routine)) {
        let channel = &program.channels[accept.channel];
        let protocol = &program.protocols[channel.protocol];
        let text = [&*channel.doc, &program.bodies[accept.body].doc, &protocol.doc].map(str::trim);
        let text = text.into_iter().filter(|text| !text.is_empty()).collect::<Vec<_>>().join("\n\n");
        paths.insert(
            path("/-/channels", &channel.name),
            json!({ "post": described(fixed::channel(&channel.name, &protocol.name), &text) }),
        );
        paths.entry("/-/sessions/{key}").or_insert_with(fixed::sessions);
    }
    paths.extend(fixed::operations());
    let declaration = &program.roles[role];
    let info =
        json!({ "title": format!("{}: {}", manifest.project.name, declaration.name), "version": manifest.project.version });
    let mut document = json!({
        "openapi": "3.1.0",
        "info": described(info, &declaration.doc),
        "security": [{}, { "token": [] }],
        "paths": paths,
        "components": fixed::components(schemas.finish()),
    });
    // The order must not depend on which features of serde_json the compiler was built with.
    document.sort_all_objects();
    format!("{document:#}\n")
}

/// A name has only letters, digits and `_`, of which those beyond ASCII need escapes.
fn path(prefix: &str, name: &str) -> String {
    let escaped = name.bytes().map(|byte| if byte.is_ascii() { char::from(byte).to_string() } else { format!("%{byte:02X}") });
    format!("{prefix}/{}", escaped.collect::<String>())
}

fn entry(shared: &Shared, schemas: &mut Schemas, entry: &Body) -> Value {
    let variables = &shared.program.variables;
    let arguments = schemas.object(entry.parameters.iter().map(|parameter| {
        let variable = &variables[parameter.variable];
        (variable.name.as_str(), parameter.doc.as_str(), &variable.ty)
    }));
    let result = schemas.of(entry.results.first().map_or(&Type::UNIT, |(_, ty)| ty));
    let mut responses = problems(REFUSALS.into_iter().chain([422, 500, 502, 504]));
    responses["200"] = json!({ "description": "The result, once every process has ended.", "content": content(result) });
    responses["202"] = fixed::running();
    let operation = json!({
        "operationId": entry.name,
        "parameters": fixed::entry_headers(),
        "requestBody": { "required": arguments.get("required").is_some(), "content": content(arguments) },
        "responses": responses,
    });
    described(operation, &entry.doc)
}

fn input(shared: &Shared, schemas: &mut Schemas, input: &Input) -> Value {
    let fields: Vec<_> =
        input.fields.iter().map(|(name, ty)| (name, schemas.of(ty), shared.manifest.location(&input.name, name))).collect();
    // The server adds a correlation field that a struct's body lacks.
    let mut body = match &input.ty {
        Type::Named(id) if matches!(shared.program.types[*id].shape, Shape::Struct(_)) => schemas.definition(*id),
        other => schemas.of(other),
    };
    if let Some(Value::Array(required)) = body.get_mut("required") {
        required.retain(|name| fields.iter().all(|(field, ..)| name != *field));
    }
    let (mut parameters, mut demands) = (vec![], vec![body]);
    for (_, schema, location) in fields {
        let (place, name) = match location {
            Location::Header(name) => ("header", name),
            Location::Cookie(name) => ("cookie", name),
            Location::Query(name) => ("query", name),
            Location::Json(path) => {
                demands.push(path.rsplit('.').fold(schema, holder));
                continue;
            }
        };
        let parameter = json!({ "name": name, "in": place, "required": true, "schema": schema });
        if parameters.iter().all(|known: &Value| (&known["name"], &known["in"]) != (&parameter["name"], &parameter["in"])) {
            parameters.push(parameter);
        }
    }
    let body = if demands.len() == 1 { demands.remove(0) } else { json!({ "allOf": demands }) };
    let mut responses = problems(REFUSALS.into_iter().chain([404]));
    responses["202"] = json!({ "description": "Queued for the process that has claimed these values." });
    let operation = json!({
        "operationId": input.name,
        "parameters": parameters,
        "requestBody": { "required": true, "content": content(body) },
        "responses": responses,
    });
    described(operation, &input.doc)
}

/// The schema of what holds `inner` under one step of a path. A number names a member, or a position in a list.
fn holder(inner: Value, step: &str) -> Value {
    const LISTED: usize = 64;
    let mut schema = json!({ "type": "object", "required": [step], "properties": { step: inner } });
    if let Ok(position) = step.parse::<usize>() {
        schema["type"] = json!(["object", "array"]);
        schema["minItems"] = json!(position.saturating_add(1));
        if position < LISTED {
            schema["prefixItems"] = std::iter::repeat_n(json!({}), position).chain([inner]).collect();
        }
    }
    schema
}
