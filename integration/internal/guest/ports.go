package guest

import (
	"fmt"
	"net/netip"
	"path/filepath"
)

// The addresses in a guest that has Ports.
const (
	Address     = "10.0.2.15"
	PeerAddress = "10.0.2.100"
)

// Ports joins a guest to two addresses on this machine's loopback. It can reach nothing else.
type Ports struct {
	// Out is a server that the guest finds at PeerAddress, on the same port.
	Out netip.AddrPort
	// In leads to the same port of the guest's Address.
	In netip.AddrPort
}

// device returns QEMU's -nic option. QEMU forwards only one connection to an address by itself, so
// each one out gets a BusyBox nc.
func (p *Ports) device(root string) string {
	if p == nil {
		return "none"
	}
	return fmt.Sprintf("user,model=virtio-net-pci,restrict=on,ipv6=off,hostfwd=tcp:%s-%s:%d,guestfwd=tcp:%s:%d-cmd:%s nc %s %[5]d",
		p.In, Address, p.In.Port(), PeerAddress, p.Out.Port(), filepath.Join(root, "bin/busybox"), p.Out.Addr())
}
