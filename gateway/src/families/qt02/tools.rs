//! What the family adds to the console.

use super::Qt02;
use crate::driver::Tools;

impl Tools for Qt02 {}
