package config

import (
	"cmp"
	"crypto/tls"
	"net"
	"os"

	"github.com/pgbeamd/pgbeamd/actors/internal/peer/trust"
)

// Node is how a daemon links to others.
type Node struct {
	Name   string `key:"name"`
	Region string `key:"region"`

	Listen    string   `key:"listen"` // "" for a node that only dials
	Advertise string   `key:"advertise"`
	Peers     []string `key:"peers"`

	CAFile   string `key:"ca_file" is:"path"`
	CertFile string `key:"cert_file" is:"path"`
	KeyFile  string `key:"key_file" is:"path"`
}

func (n *Node) check(d *decoder, p place) {
	if !p.has("name") {
		n.Name, _ = os.Hostname()
	}
	if !isDottedName(n.Name) {
		d.fail(p.at("name"), "%q is not a node's name, which has letters, digits, dots, hyphens and underscores", clip(n.Name))
	}
	d.region(p.at("region"), n.Region)
	if n.lone() {
		return
	}
	if n.Advertise != "" {
		d.remoteAddress(p.at("advertise"), n.Advertise)
	}
	for i, address := range n.Peers {
		d.remoteAddress(p.at("peers").item(i), address)
	}
	for _, file := range [][2]string{{"ca_file", n.CAFile}, {"cert_file", n.CertFile}, {"key_file", n.KeyFile}} {
		if file[1] == "" {
			d.fail(p.at(file[0]), `is required; "pgbeamd certs --dir DIR NAME" makes the files`)
			return
		}
	}
	if _, err := n.TLSConfig(); err != nil {
		d.fail(p.at("cert_file"), "%v", err)
	}
}

// lone reports whether the table does no more than name the daemon.
func (n *Node) lone() bool {
	return len(n.Peers) == 0 && cmp.Or(n.Listen, n.Advertise, n.CAFile, n.CertFile, n.KeyFile) == ""
}

// Identity returns the daemon's name and region, whether or not it links to others.
func (c *Config) Identity() (name, region string) {
	if n := cmp.Or(c.Node, c.loneNode); n != nil {
		return n.Name, n.Region
	}
	name, _ = os.Hostname()
	return name, ""
}

// TLSConfig reads the node's files, and returns what secures either end of a link.
func (n *Node) TLSConfig() (*tls.Config, error) {
	credentials, err := trust.Load(n.CAFile, n.CertFile, n.KeyFile)
	if err != nil {
		return nil, err
	}
	return credentials.Config(), nil
}

func (d *decoder) region(p place, name string) {
	if name != "" && !isLabel(name) {
		d.fail(p, `%q is not a region's name; write it like "us-east-1"`, clip(name))
	}
}

func (d *decoder) remoteAddress(p place, address string) {
	if host, port, _ := net.SplitHostPort(address); checkAddress(address) != nil || host == "" || port == "0" {
		d.fail(p, `%q is not host:port; write it like "10.0.0.2:6433" or "nodes.internal:6433"`, clip(address))
	}
}
