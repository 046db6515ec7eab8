//! The ways in which a guest can be given the drives.

use std::ffi::OsStr;
use std::path::Path;

use super::backend::Backend;
use super::machine::{Machine, vhost_user_options};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Bus {
    Virtio,
    /// At SuperSpeed.
    Xhci,
    XhciAtHighSpeed,
    Ehci,
    Sata,
}

impl Bus {
    pub fn serve(self, arguments: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Backend {
        let own: &[&str] = match self {
            Self::Virtio => &[],
            Self::Xhci => &["--bus=usb", "--usb-speed=super"],
            Self::XhciAtHighSpeed | Self::Ehci => &["--bus=usb"],
            Self::Sata => &["--bus=sata"],
        };
        let arguments: Vec<_> =
            arguments.into_iter().map(|word| word.as_ref().to_owned()).collect();
        Backend::serve(own.iter().map(Into::into).chain(arguments))
    }

    /// The options that docs/buses.md gives QEMU for a backend at `socket`.
    pub fn options(self, socket: &Path) -> Vec<String> {
        let path = socket.display();
        let usb = |controller: &str| {
            format!(
                "-chardev socket,id=cd,path={path} -device {controller},id=usb
                 -device usb-redir,chardev=cd,bus=usb.0"
            )
        };
        let options = match self {
            Self::Virtio => return vhost_user_options(socket),
            Self::Xhci | Self::XhciAtHighSpeed => usb("qemu-xhci"),
            Self::Ehci => usb("usb-ehci"),
            Self::Sata => {
                format!(
                    r#"-device {{"driver":"vfio-user-pci","socket":{{"type":"unix","path":"{path}"}}}}"#
                )
            }
        };
        options.split_whitespace().map(String::from).collect()
    }
}

/// Links /dev/cdN to the drives by their serial numbers, which works on any bus.
pub fn name_drives_by_serial(guest: &mut Machine, count: usize) {
    guest.sh(&format!(
        "until [ $(ls /dev/sr* 2>/dev/null | wc -l) = {count} ]; do sleep 0.1; done
         for drive in /dev/sr*; do
             ln -s $drive /dev/cd$(sg_inq --page=0x80 $drive | sed -n 's/.*VHCD000//p')
         done"
    ));
}
