package config

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/pgbeamd/pgbeamd/wire/login"
)

// fileParameter finds the parameters of a URL that name a file.
var fileParameter = regexp.MustCompile(`([?&])(sslrootcert|sslcert|sslkey)=([^&]+)`)

// parseTarget reads an upstream's URL. One from the API may not borrow the
// daemon's identity, which a client certificate or a Unix socket would prove.
func (d *decoder) parseTarget(text string) (*login.Target, error) {
	var err error
	text = fileParameter.ReplaceAllStringFunc(text, func(parameter string) string {
		match := fileParameter.FindStringSubmatch(parameter)
		key, path := match[2], match[3]
		switch {
		case key != "sslrootcert" && !d.local:
			err = fmt.Errorf("only the settings file may use %s, because it logs in with the daemon's own key", key)
		case key == "sslrootcert" && path == "system":
		case strings.HasPrefix(path, "/") || strings.HasPrefix(strings.ToUpper(path), "%2F"):
		case !d.local:
			err = fmt.Errorf("only the settings file may give %s a relative path", key)
		default:
			return match[1] + key + "=" + escape(d.dir+"/") + path
		}
		return parameter
	})
	if err != nil {
		return nil, err
	}
	target, err := login.ParseURL(text)
	if err == nil && !d.local && slices.ContainsFunc(target.Hosts, login.Host.IsUnix) {
		return nil, errors.New("only the settings file may name a Unix socket, because peer authentication would trust the daemon")
	}
	return target, err
}
