//! What the family adds to the command line and to the console.

use super::Br2003;
use super::cli::CanTools;
use crate::driver::{BusTools, Drawing, Tools};

impl Tools for Br2003 {
    fn bus_tools(&self) -> Option<&dyn BusTools> {
        Some(&CanTools)
    }

    fn starting_profile(&self) -> Option<[String; 2]> {
        let (_, example) = include_str!("../../../../profiles/br2003.yaml").split_once('\n')?;
        let (_, steps) = include_str!("../../../../profiles/tests/br2003.yaml").split_once('\n')?;
        Some([
            format!(
                "# A B&R 2003 rack on CAN, to start from. `ferrule scan` prints the racks that you have.\n{example}"
            ),
            format!(
                "# A scenario for the profile in the folder above. Run it from there: ferrule test . tests\n{steps}"
            ),
        ])
    }

    fn drawing(&self) -> Option<Drawing> {
        Some(Drawing {
            folder: "br2003",
            scripts: &[("drawing.js", include_str!("console/drawing.js"))],
            style: include_str!("console/style.css"),
        })
    }
}
