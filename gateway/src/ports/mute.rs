//! The ports of a shadow run. Whatever a driver gives them, no frame reaches a line and no write reaches a PLC or a module.

use std::task::Context;
use std::time::{Duration, Instant};

use can_frame::Frame;
use tokio_modbus::Request;
use word_image::Exchange;

use super::Ports;
use super::can::{CanEvent, CanPort, CanSettings};
use super::image::{ImagePort, ImageSettings, Outcome};
use super::modbus_tcp::{self, Connection, Dial};
use super::multidrop::{self, MultidropPort, MultidropSettings};
use super::serial::{LineEvent, Stream};
use super::stream::StreamSettings;

/// Around a [`Ports`], or around one port of it.
pub struct Mute<T>(pub T);

impl<P: Ports> Ports for Mute<P> {
    fn can(&self, settings: &CanSettings, now: Instant) -> Box<dyn CanPort> {
        Box::new(Mute(self.0.can(&CanSettings { listens: true, ..settings.clone() }, now)))
    }

    fn multidrop(&self, settings: &MultidropSettings, now: Instant) -> Box<dyn MultidropPort> {
        Box::new(Mute(self.0.multidrop(&MultidropSettings { idle_bits: None, ..settings.clone() }, now)))
    }

    fn image(&self, settings: &ImageSettings) -> Box<dyn ImagePort> {
        Box::new(Mute(self.0.image(settings)))
    }

    fn stream(&self, settings: &StreamSettings, now: Instant) -> Box<dyn Stream> {
        Box::new(Mute(self.0.stream(settings, now)))
    }

    fn modbus_tcp(&self, address: &str) -> Dial {
        let dial = self.0.modbus_tcp(address);
        Box::new(move || Box::new(Mute(dial())))
    }
}

impl CanPort for Mute<Box<dyn CanPort>> {
    fn poll(&mut self, cx: &mut Context<'_>, now: Instant) -> Option<CanEvent> {
        self.0.poll(cx, now)
    }

    fn send(&mut self, _: Frame, _: Instant) -> bool {
        true
    }

    fn deadline(&self) -> Option<Instant> {
        self.0.deadline()
    }
}

impl MultidropPort for Mute<Box<dyn MultidropPort>> {
    fn poll(&mut self, cx: &mut Context<'_>, now: Instant) -> Option<multidrop::Heard> {
        self.0.poll(cx, now)
    }

    fn send(&mut self, _: &mut Context<'_>, _: Vec<u8>) {}

    fn deadline(&self) -> Option<Instant> {
        self.0.deadline()
    }
}

impl Stream for Mute<Box<dyn Stream>> {
    fn poll(&mut self, cx: &mut Context<'_>, now: Instant, buffer: &mut [u8]) -> Option<LineEvent> {
        self.0.poll(cx, now, buffer)
    }

    fn write(&mut self, _: &[u8]) {}

    fn flush(&mut self, _: &mut Context<'_>) -> bool {
        true
    }

    fn is_drained(&self) -> bool {
        true
    }

    fn deadline(&self) -> Option<Instant> {
        self.0.deadline()
    }
}

impl ImagePort for Mute<Box<dyn ImagePort>> {
    fn start(&mut self, exchange: Exchange, now: Instant) {
        self.0.start(Exchange { writes: Vec::new(), reads: exchange.reads, has_heartbeat: false }, now);
    }

    fn poll(&mut self, cx: &mut Context<'_>, now: Instant) -> Option<Outcome> {
        self.0.poll(cx, now)
    }

    fn deadline(&self) -> Option<Instant> {
        self.0.deadline()
    }

    fn request_time(&self) -> Duration {
        self.0.request_time()
    }
}

impl Connection for Mute<Box<dyn Connection>> {
    fn open(&mut self) {
        self.0.open();
    }

    /// Any other request runs out of time.
    fn send(&mut self, unit: u8, request: Request<'static>) {
        use Request::{ReadCoils, ReadDiscreteInputs, ReadHoldingRegisters, ReadInputRegisters};
        if let ReadCoils(..) | ReadDiscreteInputs(..) | ReadHoldingRegisters(..) | ReadInputRegisters(..) =
            request
        {
            self.0.send(unit, request);
        }
    }

    fn is_spent(&self) -> bool {
        self.0.is_spent()
    }

    fn reset(&mut self) {
        self.0.reset();
    }

    fn poll(&mut self, cx: &mut Context<'_>) -> Option<modbus_tcp::Heard> {
        self.0.poll(cx)
    }
}
