// Package adminclient finds a running daemon and calls its admin API.
package adminclient

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/api"
)

const (
	maxReply = 1 << 30
	// readTimeout is well beyond what the daemon allows a stuck project.
	readTimeout = 30 * time.Second
)

// Errors that come before any reply. The daemon's own are *api.Problem.
var (
	ErrUnreachable = errors.New("no daemon found")
	ErrNoToken     = errors.New("cannot read the admin token")
)

// Client calls one daemon.
type Client struct{ url, token string }

// Call sends a request and returns the reply's body, which it also decodes into
// out unless that is nil.
func (c *Client) Call(ctx context.Context, method, path string, body []byte, out any) ([]byte, error) {
	if method == http.MethodGet {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, readTimeout)
		defer cancel()
	}
	request, err := http.NewRequestWithContext(ctx, method, c.url+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Authorization", "Bearer "+c.token)
	response, err := http.DefaultClient.Do(request)
	if failed, ok := errors.AsType[*url.Error](err); ok {
		return nil, fmt.Errorf("%w at %s: %w", ErrUnreachable, c.url, failed.Err)
	}
	defer response.Body.Close()
	reply, err := io.ReadAll(io.LimitReader(response.Body, maxReply))
	switch {
	case err != nil:
		return nil, err
	case response.StatusCode >= http.StatusMultipleChoices:
		return nil, c.problem(response, reply)
	case out != nil && json.Unmarshal(reply, out) != nil:
		return nil, fmt.Errorf("%w at %s: the reply is not pgbeamd's", ErrUnreachable, c.url)
	}
	return reply, nil
}

func (c *Client) problem(response *http.Response, reply []byte) error {
	problem := new(api.Problem)
	if json.Unmarshal(reply, problem) != nil || problem.Detail == "" {
		return fmt.Errorf("%w at %s: something else answered %s", ErrUnreachable, c.url, response.Status)
	}
	if problem.Status == http.StatusUnauthorized {
		problem.Detail = c.url + " refused the admin token; give it with --token or PGBEAMD_TOKEN, or name the daemon's --config"
	}
	return problem
}

// ProjectPath returns the route of a project.
func ProjectPath(id string) string { return "/v1/projects/" + url.PathEscape(id) }
