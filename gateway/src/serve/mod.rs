//! The servers. They read the store and send requests to the plant, and know no fieldbus.

mod connections;
pub mod http;
pub mod modbus;
pub mod mqtt;
mod view;
