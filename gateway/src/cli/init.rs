//! `ferrule init`

use std::path::Path;

use reader::Source;

use crate::command::{Failure, Outcome, say};
use crate::families::FAMILIES;
use crate::profile::schema;

const SCHEMA: &str = "profile.schema.json";
/// Beside the profile, a scenario would be read as a part of it.
const SCENARIOS: &str = "tests";
const SCENARIO: &str = "tests/scenario.yaml";

pub(super) fn main(folder: &Path) -> Outcome {
    let shown = folder.display();
    make_folder(folder)?;
    // The files of a folder are one profile, so a new one would change a plant that may be running.
    if let Ok(files) = Source::list(folder) {
        return Err(Failure::at(
            files[0].display(),
            "this folder has a profile already, and nothing was written",
        ));
    }
    let scenario_path = folder.join(SCENARIO);
    if scenario_path.exists() {
        return Err(Failure::at(
            scenario_path.display(),
            "this scenario is there already, and nothing was written",
        ));
    }
    make_folder(&folder.join(SCENARIOS))?;
    let [example, scenario] = FAMILIES
        .iter()
        .find_map(|family| family.starting_profile())
        .ok_or("there is no profile to start from")?;
    let profile = format!("# yaml-language-server: $schema={SCHEMA}\n{example}");
    for (name, content) in
        [(SCHEMA, format!("{:#}\n", schema::profile())), ("plant.yaml", profile), (SCENARIO, scenario)]
    {
        std::fs::write(folder.join(name), content)
            .map_err(|error| Failure::at(folder.join(name).display(), format!("cannot write it: {error}")))?;
    }
    say(format!(
        "Wrote {}. Try it without hardware:\n\n  ferrule run {shown} --simulate\n  ferrule test {shown} {}",
        folder.join("plant.yaml").display(),
        scenario_path.display()
    ));
    Ok(())
}

fn make_folder(path: &Path) -> Outcome {
    std::fs::create_dir_all(path)
        .map_err(|error| Failure::at(path.display(), format!("cannot make the folder: {error}")))
}
