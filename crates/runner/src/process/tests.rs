//! The messages that another build must understand.

use lockbench_trial::Step;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::*;

fn again<T: Serialize + DeserializeOwned>(message: &Value) -> Value {
    serde_json::to_value(serde_json::from_value::<T>(message.clone()).unwrap()).unwrap()
}

#[test]
fn the_messages_are_those_of_the_protocols_version() {
    let stored: Value = serde_json::from_str(include_str!("protocol.json")).unwrap();
    assert_eq!(stored["protocol"], PROTOCOL);
    let kinds = [
        ("requests", again::<Request> as fn(&Value) -> Value),
        ("steps", again::<Step>),
        ("replies", again::<Reply>),
    ];
    for (kind, again) in kinds {
        for message in stored[kind].as_array().unwrap() {
            assert_eq!(&again(message), message, "raise PROTOCOL, and store the new messages");
        }
    }
}
