package login

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/pgbeamd/pgbeamd/wire"
)

const (
	maxIdentifier   = 63 // PostgreSQL cuts longer names
	extensionPrefix = "_pq_."
)

func badPacketLength() *wire.Error {
	return wire.ProtocolViolation("invalid length of startup packet")
}

// packetSize returns how many bytes follow a packet's length.
func packetSize(length []byte) (size int, ok bool) {
	n := int64(binary.BigEndian.Uint32(length)) - 4
	return int(n), n >= 4 && n <= maxStartupPacket
}

// readPacket reads a connection's first message, or the one behind a request
// for encryption.
func readPacket(r io.Reader) (code uint32, body []byte, err error) {
	var length [4]byte
	if _, err := io.ReadFull(r, length[:]); err != nil {
		return 0, nil, err
	}
	size, ok := packetSize(length[:])
	if !ok {
		e := badPacketLength()
		e.Detail = fmt.Sprintf("The limit is %d bytes.", maxStartupPacket)
		return 0, nil, e
	}
	body = make([]byte, size)
	if _, err := io.ReadFull(r, body); err != nil {
		return 0, nil, err
	}
	return binary.BigEndian.Uint32(body), body[4:], nil
}

func (c *Client) parseStartup(version uint32, body []byte) error {
	major, minor := int(version>>16), int(version&0xffff)
	c.version = version
	if major != protocolMajor {
		return wire.Errorf(wire.CodeFeatureNotSupported, "unsupported frontend protocol %d.%d: server supports 3.0 to %d.%d",
			major, minor, protocolMajor, protocolMinor)
	}
	c.Minor = min(minor, protocolMinor)
	if err := c.parseParams(string(body)); err != nil {
		return err
	}
	if minor > protocolMinor || len(c.extensions) > 0 {
		c.pending = negotiateProtocolVersion(c.Minor, slices.Sorted(maps.Keys(c.extensions)))
	}
	c.User = identifier(c.Params["user"])
	c.Database = cmp.Or(identifier(c.Params["database"]), c.User)
	if c.User == "" {
		return wire.Errorf(wire.CodeInvalidAuthorization, "no PostgreSQL user name specified in startup packet")
	}
	if project, rest := takeProject(c.Params["options"]); rest != "" {
		c.Project, c.Params["options"] = project, rest
	} else {
		c.Project = project
		delete(c.Params, "options")
	}
	if value, ok := c.Params["replication"]; ok {
		if c.Replication, ok = parseReplication(value); !ok {
			return wire.InvalidParameter("replication", value).WithHint(`Valid values are: "false", 0, "true", 1, "database".`)
		}
	}
	return nil
}

func (c *Client) parseParams(text string) error {
	c.Params = map[string]string{}
	spellings := map[string]string{}
	for text != "\x00" {
		name, rest, _ := strings.Cut(text, "\x00")
		value, rest, ok := strings.Cut(rest, "\x00")
		if !ok || name == "" {
			return wire.ProtocolViolation("invalid startup packet layout: expected terminator as last byte")
		}
		text = rest
		if strings.HasPrefix(name, extensionPrefix) {
			if c.extensions == nil {
				c.extensions = map[string]string{}
			}
			c.extensions[name] = value
			continue
		}
		// Of two spellings of one setting the later wins, which a map cannot show.
		if folded := lowerASCII(name); isSetting(name) {
			delete(c.Params, spellings[folded])
			spellings[folded] = name
		}
		c.Params[name] = value
	}
	return nil
}

func isSetting(param string) bool {
	return param != "user" && param != "database" && param != "options" && param != "replication"
}

// identifier copies, so that keeping a name does not keep the whole packet.
func identifier(name string) string { return strings.Clone(name[:min(len(name), maxIdentifier)]) }

// parseReplication takes "database" or a boolean, which PostgreSQL lets one abbreviate.
func parseReplication(value string) (on, ok bool) {
	v := lowerASCII(value)
	abbreviates := func(word string) bool { return v != "" && strings.HasPrefix(word, v) }
	on = value == "database" || v == "1" || v == "on" || abbreviates("true") || abbreviates("yes")
	off := v == "0" || v == "of" || v == "off" || abbreviates("false") || abbreviates("no")
	return on, on || off
}

func negotiateProtocolVersion(minor int, unknown []string) []byte {
	body := binary.BigEndian.AppendUint32(nil, uint32(protocolMajor<<16|minor))
	body = binary.BigEndian.AppendUint32(body, uint32(len(unknown)))
	for _, name := range unknown {
		body = append(append(body, name...), 0)
	}
	return appendMessage(nil, 'v', body)
}

// startupPacket encodes params over the target's own. Both keep their options,
// the target's first.
func startupPacket(version uint32, t *Target, params map[string]string) ([]byte, error) {
	all := map[string]string{}
	maps.Copy(all, t.Params)
	maps.Copy(all, params)
	if own, given := t.Params["options"], params["options"]; own != "" {
		all["options"] = own + " " + given
	}
	var body []byte
	for _, name := range slices.Sorted(maps.Keys(all)) {
		if name == "" || strings.Contains(name, "\x00") || strings.Contains(all[name], "\x00") {
			return nil, wire.ProtocolViolation("invalid startup parameter %q", name)
		}
		body = append(append(body, name...), 0)
		body = append(append(body, all[name]...), 0)
	}
	// PostgreSQL would hang up without a word, which looks like an outage.
	if len(body)+5 > maxStartupPacket {
		return nil, wire.LimitExceeded("startup packet", "10000 bytes").Fatal()
	}
	return packet(version, append(body, 0)), nil
}
