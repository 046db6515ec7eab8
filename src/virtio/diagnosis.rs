//! Explains the mistakes in a VMM's command line that the protocol only shows as silence or as
//! "invalid parameters".

use vhost::vhost_user::Error as ProtocolError;
use vhost_user_backend::Error as DaemonError;

const SHARE_MEMORY: &str = ". The guest's memory is not shared with the backend. Give QEMU \
    `-object memory-backend-memfd,id=mem,size=SIZE,share=on -machine memory-backend=mem` (before \
    version 10, it cannot share a memory-backend-ram), or cloud-hypervisor `--memory shared=on`";
const UNOFFERED_FEATURE: &str = ". The guest has probably chosen a virtio feature that the \
    backend does not offer. If QEMU's -device has packed=on or iommu_platform=on, remove that";

/// The sentences to add to an error that has ended a connection, if any.
pub(super) fn advice_for(error: &DaemonError, has_memory: bool) -> &'static str {
    let DaemonError::HandleRequest(error) = error else { return "" };
    match error {
        ProtocolError::InvalidParam if has_memory => UNOFFERED_FEATURE,
        ProtocolError::InvalidParam => SHARE_MEMORY,
        // The library has no type for a ring that lies outside the shared memory.
        ProtocolError::ReqHandlerError(cause) if cause.to_string().contains("memory mapping") => {
            SHARE_MEMORY
        }
        _ => "",
    }
}
