<!--
  libvirt has no element for vhost-user-scsi. Copy the xmlns:qemu attribute, memoryBacking and
  qemu:commandline into your domain. The backend has to run first, and QEMU's user needs write
  access to its socket: see docs/integration.md.
-->
<domain type="qemu" xmlns:qemu="http://libvirt.org/schemas/domain/qemu/1.0">
  <name>example</name>
  <memory unit="MiB">512</memory>
  <memoryBacking>
    <source type="memfd"/>
    <access mode="shared"/>
  </memoryBacking>
  <os>
    <type arch="x86_64" machine="q35">hvm</type>
    <bios useserial="yes"/>
  </os>
  <devices>
    <serial type="pty"/>
  </devices>
  <qemu:commandline>
    <qemu:arg value="-chardev"/>
    <qemu:arg value="socket,id=vhost-cdrom,path=/run/vhost-cdrom/example.sock"/>
    <qemu:arg value="-device"/>
    <!-- libvirt does not know of this device, so it gets an address that libvirt leaves free. -->
    <qemu:arg value="vhost-user-scsi-pci,chardev=vhost-cdrom,num_queues=1,bus=pcie.0,addr=0x10"/>
  </qemu:commandline>
</domain>
