//! A JSON Schema for profiles, for editors to complete them with. It follows from the keys that the readers use.

use reader::form::Form;
use serde_json::{Value as Json, json};

pub fn profile() -> Json {
    let mut schema = super::FILE.shape().schema();
    schema["$schema"] = json!("http://json-schema.org/draft-07/schema#");
    schema["title"] = json!("Ferrule profile");
    schema["properties"]["version"]["description"] = json!("One file of a profile must have it");
    schema
}
