package login

import (
	"bufio"
	"encoding/binary"
	"io"
	"net/netip"
	"strconv"
	"strings"

	"github.com/pgbeamd/pgbeamd/wire"
)

const (
	proxyV2Signature = "\r\n\r\n\x00\r\nQUIT\n"
	maxProxyV1       = 107
)

// startsProxyHeader needs one byte: a startup packet begins with 0, and TLS with 22.
func startsProxyHeader(first byte) bool { return first == 'P' || first == '\r' }

// readProxyHeader reads a PROXY header of either version. The address is not
// valid if the header names no client, as in a load balancer's own check.
func readProxyHeader(r *bufio.Reader) (netip.AddrPort, error) {
	if first, err := r.Peek(1); err != nil {
		return netip.AddrPort{}, err
	} else if first[0] == 'P' {
		return readProxyV1(r)
	}
	return readProxyV2(r)
}

func malformedProxyHeader() (netip.AddrPort, error) {
	return netip.AddrPort{}, wire.ProtocolViolation("malformed PROXY header")
}

func readProxyV1(r *bufio.Reader) (netip.AddrPort, error) {
	var line []byte
	for len(line) == 0 || line[len(line)-1] != '\n' {
		b, err := r.ReadByte()
		if err != nil {
			return netip.AddrPort{}, err
		}
		if line = append(line, b); len(line) > maxProxyV1 {
			return malformedProxyHeader()
		}
	}
	text, ok := strings.CutSuffix(string(line), "\r\n")
	fields := strings.Split(text, " ")
	if !ok || len(fields) < 2 || fields[0] != "PROXY" {
		return malformedProxyHeader()
	}
	if fields[1] == "UNKNOWN" {
		return netip.AddrPort{}, nil
	}
	if len(fields) != 6 {
		return malformedProxyHeader()
	}
	source, ok := parseProxyV1Address(fields[1], fields[2], fields[4])
	if _, alsoOK := parseProxyV1Address(fields[1], fields[3], fields[5]); !ok || !alsoOK {
		return malformedProxyHeader()
	}
	return source, nil
}

func parseProxyV1Address(family, address, port string) (netip.AddrPort, bool) {
	ip, err := netip.ParseAddr(address)
	if err != nil || ip.Zone() != "" {
		return netip.AddrPort{}, false
	}
	number, err := strconv.ParseUint(port, 10, 16)
	fits := family == "TCP4" && ip.Is4() || family == "TCP6" && ip.Is6()
	return netip.AddrPortFrom(ip.Unmap(), uint16(number)), fits && err == nil
}

func readProxyV2(r *bufio.Reader) (netip.AddrPort, error) {
	const (
		local, proxied   = 0x20, 0x21
		overIP4, overIP6 = 0x11, 0x21
	)
	var header [16]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return netip.AddrPort{}, err
	}
	command, family, size := header[12], header[13], int(binary.BigEndian.Uint16(header[14:]))
	if string(header[:12]) != proxyV2Signature || command != local && command != proxied {
		return malformedProxyHeader()
	}
	width := 0
	if command == proxied && family == overIP4 {
		width = 4
	} else if command == proxied && family == overIP6 {
		width = 16
	}
	var source netip.AddrPort
	if width > 0 {
		if size < 2*width+4 {
			return malformedProxyHeader()
		}
		addresses, err := r.Peek(2*width + 4)
		if err != nil {
			return source, err
		}
		ip, _ := netip.AddrFromSlice(addresses[:width])
		source = netip.AddrPortFrom(ip.Unmap(), binary.BigEndian.Uint16(addresses[2*width:]))
	}
	_, err := r.Discard(size)
	return source, err
}
