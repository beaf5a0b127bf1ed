//! The servers. They read the store and send requests to the plant, and know no fieldbus.

pub mod http;
pub mod modbus;
