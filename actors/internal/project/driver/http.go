package driver

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"

	"github.com/pgbeamd/pgbeamd/actors/config"
)

// webClient keeps no connection, because a parked project has no socket. It follows no
// redirect, which would take the secret headers elsewhere or turn a POST into a GET.
var webClient = &http.Client{
	Transport:     &http.Transport{Proxy: http.ProxyFromEnvironment, DisableKeepAlives: true},
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

// webhook calls a URL. Any 2xx status is success.
type webhook struct{ settings *config.Wake }

func (w webhook) Start(ctx context.Context) error {
	return w.call(ctx, "start_url", w.settings.StartURL)
}

func (w webhook) Stop(ctx context.Context) error { return w.call(ctx, "stop_url", w.settings.StopURL) }

func (w webhook) call(ctx context.Context, name, address string) error {
	request, err := http.NewRequestWithContext(ctx, w.settings.Method, address, http.NoBody)
	if err != nil {
		return fmt.Errorf("%s is not a valid URL", name)
	}
	request.Header.Set("User-Agent", "pgbeamd")
	for header, value := range w.settings.Headers {
		request.Header.Set(header, value)
	}
	if host := request.Header.Get("Host"); host != "" {
		request.Host = host
	}
	response, err := webClient.Do(request)
	if err != nil {
		if withURL, ok := errors.AsType[*url.Error](err); ok {
			err = withURL.Err
		}
		return fmt.Errorf("%s did not answer: %w", name, err)
	}
	defer response.Body.Close()
	if status := response.StatusCode; status/100 != 2 {
		return fmt.Errorf("%s answered %d %s", name, status, http.StatusText(status))
	}
	return nil
}
