//! The routing and volume of mode page 0Eh (MMC-2 7.1.1).

/// What one output gets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Port {
    /// Bit 0 is the left channel, and bit 1 the right.
    pub(crate) channels: u8,
    pub(crate) volume: u8,
}

/// The left output and the right.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Mixer(pub(crate) [Port; 2]);

impl Mixer {
    pub(crate) const UNCHANGED: Self =
        Self([Port { channels: 0b01, volume: u8::MAX }, Port { channels: 0b10, volume: u8::MAX }]);
    pub(crate) const MUTED: Self = Self([Port { channels: 0, volume: 0 }; 2]);

    /// Changes 16-bit little-endian stereo samples in place.
    pub(crate) fn apply(&self, samples: &mut [u8]) {
        if *self == Self::UNCHANGED {
            return;
        }
        for frame in samples.chunks_exact_mut(4) {
            let input = [0, 2].map(|at| i32::from(i16::from_le_bytes([frame[at], frame[at + 1]])));
            let [left, right] = self.0.map(|port| port.output(input).to_le_bytes());
            frame.copy_from_slice([left, right].as_flattened());
        }
    }
}

impl Port {
    /// Table 212: FFh is 0 dB, and any other level is that many 256ths.
    fn output(self, [left, right]: [i32; 2]) -> i16 {
        const FULL_SCALE: i32 = 256;

        let input = [0, left, right, (left + right) / 2][usize::from(self.channels & 0b11)];
        let gain = if self.volume == u8::MAX { FULL_SCALE } else { self.volume.into() };
        (input * gain / FULL_SCALE) as i16
    }
}
