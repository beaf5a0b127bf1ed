//! `ferrule init`

use std::path::Path;

use reader::Source;

use crate::command::{Failure, Outcome, say};
use crate::families::FAMILIES;
use crate::profile::schema;

const SCHEMA: &str = "profile.schema.json";

pub(super) fn main(folder: &Path) -> Outcome {
    let shown = folder.display();
    std::fs::create_dir_all(folder)
        .map_err(|error| Failure::at(&shown, format!("cannot make the folder: {error}")))?;
    // The files of a folder are one profile, so a new one would change a plant that may be running.
    if let Ok(files) = Source::list(folder) {
        return Err(Failure::at(
            files[0].display(),
            "this folder has a profile already, and nothing was written",
        ));
    }
    let example = FAMILIES
        .iter()
        .find_map(|family| family.starting_profile())
        .ok_or("there is no profile to start from")?;
    let profile = format!("# yaml-language-server: $schema={SCHEMA}\n{example}");
    for (name, content) in [(SCHEMA, format!("{:#}\n", schema::profile())), ("plant.yaml", profile)] {
        std::fs::write(folder.join(name), content)
            .map_err(|error| Failure::at(folder.join(name).display(), format!("cannot write it: {error}")))?;
    }
    say(format!(
        "Wrote {}. Try it without hardware:\n\n  ferrule run {shown} --simulate",
        folder.join("plant.yaml").display()
    ));
    Ok(())
}
