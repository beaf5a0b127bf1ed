//! A frame in words, going by the fixed allocation of identifiers.

use crate::alarm::Alarm;
use crate::calls::TABLE;
use crate::command::{Request, Response, code};
use crate::identifier::IDENTIFY_NODE;
use crate::rack::place;
use crate::{Direction, Frame, NodeNumber, Parameter, Topic};

pub fn describe(frame: &Frame) -> String {
    let Some((node, topic)) = NodeNumber::owner(frame.id()) else {
        return if frame.id() == IDENTIFY_NODE {
            "a node is booting"
        } else {
            "no fixed identifier of a bus controller"
        }
        .to_owned();
    };
    let words = match topic {
        Topic::Alarm => Alarm::parse(frame).map(|alarm| alarm.in_words(place)),
        Topic::Request => {
            Request::parse(frame).map(|(serial, request)| format!("command {serial}: {}", command(request)))
        }
        Topic::Response => Response::parse(frame).map(|response| match response {
            Response::To { serial, reply: Ok(data) } => {
                format!("response {serial}: {:08X}", u32::from_be_bytes(data))
            }
            Response::To { serial, reply: Err(alarm) } => {
                format!("response {serial}: {}", alarm.in_words(place))
            }
            Response::Unasked(alarm) => alarm.in_words(place),
        }),
        Topic::Data(direction, address, slot) => Some(data(frame.data(), direction, address, slot)),
    };
    format!("node {node} {}", words.unwrap_or_else(|| format!("{topic}: too short")))
}

fn command(Request { command, p1, p2, data }: Request) -> String {
    let name = if command == code::READ_INPUT && p2 >> 4 >= 4 {
        Some("read_word")
    } else {
        TABLE.iter().find(|row| row.1 == command).map(|row| row.0)
    };
    let target = match command {
        code::READ_PARAMETER | code::WRITE_PARAMETER => {
            let name = Parameter::find(p1)
                .filter(|parameter| !parameter.name.is_empty())
                .map(|parameter| format!(" ({})", parameter.name));
            format!(" {p1}{} block {p2}", name.unwrap_or_default())
        }
        _ if p1 == 0 => String::new(),
        _ if p2 >> 4 >= 4 => format!(" {} of {}", p2 >> 4, place(p1, p2 & 15)),
        _ => format!(" of {}", place(p1, p2 & 15)),
    };
    let has_data =
        matches!(command, code::OUTPUT_MASK..=code::WRITE_WORD | code::WRITE_PARAMETER | code::SET_NODE);
    let data = has_data.then(|| format!(" = {:08X}", u32::from_be_bytes(data)));
    format!(
        "{}{target}{}",
        name.map_or_else(|| format!("unknown code {command}"), str::to_owned),
        data.unwrap_or_default()
    )
}

fn data(bytes: &[u8], direction: Direction, address: u8, slot: u8) -> String {
    let way = if direction == Direction::Input { "inputs" } else { "outputs" };
    if slot > 0 {
        let words: Vec<String> =
            bytes.chunks_exact(2).map(|pair| i16::from_le_bytes([pair[0], pair[1]]).to_string()).collect();
        return format!("analog {way}, {}: {}", place(address, slot), words.join(", "));
    }
    let module = |(address, byte): (u8, &u8)| {
        let channels: Vec<String> = (1..=8)
            .filter(|channel| byte >> (channel - 1) & 1 == 1)
            .map(|channel| channel.to_string())
            .collect();
        (*byte != 0).then(|| format!("module {address} has {} on", channels.join(", ")))
    };
    let on: Vec<String> = (address..).zip(bytes).filter_map(module).collect();
    format!("digital {way}: {}", if on.is_empty() { "all off".to_owned() } else { on.join("; ") })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn each_kind_of_frame_has_its_words() {
        for (id, data, words) in [
            (
                302,
                &[0, 5, 0, 0, 0x80, 0, 0, 0][..],
                "node 5 digital inputs: module 2 has 1, 3 on; module 5 has 8 on",
            ),
            (0x420, &[0xFE, 0xFF, 1, 0], "node 1 analog outputs, module 1 slot 3: -2, 1"),
            (
                226,
                &[0x10, 0x30, 0x20, 0x40],
                "node 5 module 2: the supply voltage is missing or too low (alarm 3010/4020)",
            ),
            (
                0x61E,
                &[0, 11, 27, 0, 0, 25, 0, 0],
                "node 1 command 0: write_parameter 27 (analog_input_inhibit) block 0 = 00190000",
            ),
            (0x61F, &[7, 3, 1, 0xC3, 0, 0, 0, 0], "node 2 command 7: read_word 12 of module 1 slot 3"),
            (0x65E, &[1], "node 1 response: too short"),
            (2022, &[], "a node is booting"),
        ] {
            assert_eq!(describe(&Frame::new(id, data).unwrap()), words);
        }
    }

    proptest! {
        #![proptest_config(crate::seeded(5000))]

        #[test]
        fn any_frame_is_one_line(id in 0..0x800u16, data in prop::collection::vec(any::<u8>(), 0..=8)) {
            prop_assert_eq!(describe(&Frame::new(id, &data).unwrap()).lines().count(), 1);
        }
    }
}
