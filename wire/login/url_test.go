package login

import (
	"fmt"
	"reflect"
	"strings"
	"testing"
)

func mustParse(t *testing.T, url string) *Target {
	t.Helper()
	target, err := ParseURL(url)
	if err != nil {
		t.Fatal(err)
	}
	return target
}

func TestParseURL(t *testing.T) {
	for url, want := range map[string]string{
		"postgres://db/shop": "[db:5432] shop   verify-full map[]",
		"postgresql://u:p%40+@a:1,b,[::1]:3/d%2F?sslmode=allow":  "[a:1 b:5432 [::1]:3] d/ u p@+ allow map[]",
		"postgres://u:p?ss@w@db":                                 "[db:5432]  u p?ss@w verify-full map[]",
		"postgres://db?user=a@b":                                 "[db:5432]  a@b  verify-full map[]",
		"postgres:///d?host=/run/pg&port=6":                      "[/run/pg:6] d   verify-full map[]",
		"postgres://%2Frun%2Fpg/d":                               "[/run/pg:5432] d   verify-full map[]",
		"postgres:///?host=a,b&port=7&dbname=x&keepalives=1":     "[a:7 b:7] x   verify-full map[]",
		"postgres://db?options=-c%20a%3Db&sslrootcert=system":    "[db:5432]    verify-full map[options:-c a=b]",
		"postgres://db?sslmode=require&channel_binding=require&": "[db:5432]    require map[]",
	} {
		u := mustParse(t, url)
		if got := fmt.Sprintf("%v %s %s %s %s %v", u.Hosts, u.Database, u.User, u.Password, u.SSLMode(), u.Params); got != want {
			t.Errorf("%s\n got %s\nwant %s", url, got, want)
		}
		if again := mustParse(t, url); !u.Equal(again) || !reflect.DeepEqual(u, again) {
			t.Errorf("%s differs from itself", url)
		}
	}
}

func TestBadURLsAreExplainedWithoutThePassword(t *testing.T) {
	for url, want := range map[string]string{
		"mysql://u:secret@db":                                "postgres://",
		"postgres://u:secret":                                "port",
		"postgres://u:secret/x@db/d":                         "%2F",
		"postgres://u:secret%zz@db":                          "password has a bad percent escape",
		"postgres://u:secret@/d":                             "no host",
		"postgres://u:secret@[::1/d":                         "IPv6",
		"postgres://u:secret@db:70000":                       "port",
		"postgres://u:secret@db?sslmod=require":              `"sslmode"`,
		"postgres://u:secret@db?sslmode=on":                  "verify-full, verify-ca",
		"postgres://u:secret@db?sslrootcert=/no/such":        "/no/such",
		"postgres://u:secret@db?sslrootcert=/":               "not a PEM file",
		"postgres://u:secret@db?sslrootcert=url.go":          "no PEM certificate",
		"postgres://db?sslmode=prefer&sslnegotiation=direct": "sslmode=require",
		"postgres://db?gssencmode=require":                   "gssencmode",
	} {
		_, err := ParseURL(url)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%s: got %v, want %s", url, err, want)
		}
	}
}

func TestSecretsDoNotPrint(t *testing.T) {
	text := fmt.Sprintf("%v %+v", mustParse(t, "postgres://u:secret@db?password=secret"), Credential{User: "u", Password: "secret"})
	if strings.Contains(text, "secret") {
		t.Error(text)
	}
}

func FuzzParseURL(f *testing.F) {
	f.Add("postgresql://u:p%40@a:1,[::1]/d?sslmode=allow&options=x")
	f.Fuzz(func(t *testing.T, url string) {
		// These would make the fuzzer open files of its own choosing.
		if strings.Contains(url, "cert") || strings.Contains(url, "sslkey") {
			return
		}
		if target, err := ParseURL(url); err == nil && (len(target.Hosts) == 0 || target.Hosts[0].Port == 0) {
			t.Errorf("%s has no usable host", target)
		}
	})
}
