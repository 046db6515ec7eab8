<!--
  Copy the controller and the redirdev into your domain. The backend has to run first, on the usb bus,
  and QEMU's user needs write access to its socket: see docs/integration.md.
-->
<domain type="qemu">
  <name>example</name>
  <memory unit="MiB">512</memory>
  <os>
    <type arch="x86_64" machine="q35">hvm</type>
    <bios useserial="yes"/>
  </os>
  <devices>
    <serial type="pty"/>
    <controller type="usb" model="qemu-xhci"/>
    <redirdev bus="usb" type="unix">
      <source mode="connect" path="/run/vhost-cdrom/example.sock">
        <reconnect enabled="yes" timeout="1"/>
      </source>
      <boot order="1"/>
    </redirdev>
  </devices>
</domain>
