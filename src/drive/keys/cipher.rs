//! The arithmetic of the key exchange, which the standards leave to others.

use std::fmt::Debug;

use crate::disc::dvd::Key;

/// What one side asks the other to turn into a key.
pub type Challenge = [u8; 10];

/// The mutual authentication of a drive and its guest. See [`Drive::set_cipher`].
///
/// [`Drive::set_cipher`]: crate::drive::Drive::set_cipher
pub trait Cipher: Debug + Send + Sync {
    /// KEY1: the drive's answer to the guest's challenge.
    fn drive_key(&self, challenge: &Challenge) -> Key;

    /// KEY2: the guest's answer to the drive's challenge.
    fn host_key(&self, challenge: &Challenge) -> Key;

    /// The key that both then have. Disc and title keys are sent XORed with it.
    fn bus_key(&self, drive_key: Key, host_key: Key) -> Key;
}

/// The cipher that every drive starts with. It protects nothing, and is not CSS.
///
/// ```
/// use vhost_cdrom::drive::keys::{Cipher, TestCipher};
///
/// let challenge = [1, 2, 3, 4, 5, 0x10, 0x20, 0x30, 0x40, 0xff];
/// // The challenge's halves XORed, and then added.
/// assert_eq!(TestCipher.drive_key(&challenge), [0x11, 0x22, 0x33, 0x44, 0xfa]);
/// assert_eq!(TestCipher.host_key(&challenge), [0x11, 0x22, 0x33, 0x44, 0x04]);
/// // KEY1 XORed with KEY2 backwards.
/// assert_eq!(TestCipher.bus_key([1, 2, 3, 4, 5], [0, 0, 0, 0, 0x80]), [0x81, 2, 3, 4, 5]);
/// ```
#[derive(Clone, Copy, Debug, Default)]
pub struct TestCipher;

fn fold(challenge: &Challenge, join: fn(u8, u8) -> u8) -> Key {
    let (first, second) = challenge.split_at(size_of::<Key>());
    std::array::from_fn(|at| join(first[at], second[at]))
}

impl Cipher for TestCipher {
    fn drive_key(&self, challenge: &Challenge) -> Key {
        fold(challenge, |a, b| a ^ b)
    }

    fn host_key(&self, challenge: &Challenge) -> Key {
        fold(challenge, u8::wrapping_add)
    }

    fn bus_key(&self, drive_key: Key, mut host_key: Key) -> Key {
        host_key.reverse();
        std::array::from_fn(|at| drive_key[at] ^ host_key[at])
    }
}
