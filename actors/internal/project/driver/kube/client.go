package kube

import (
	"context"
	"encoding/json"
	"errors"
	"net"
	"net/http"
	"net/url"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/runtime/serializer"
	"k8s.io/client-go/rest"
	"k8s.io/client-go/tools/clientcmd"

	"github.com/pgbeamd/pgbeamd/actors/config"
)

const (
	coreGroup = "/api/v1"
	appsGroup = "/apis/apps/v1"

	firstRetry = 20 * time.Millisecond
	lastRetry  = time.Second
)

type request = *rest.Request

// client makes requests in one namespace. client-go shares connections between clients with
// equal TLS settings, and obeys the Retry-After of a 429.
type client struct {
	rest      *rest.RESTClient
	namespace string
}

func connect(settings *config.Kubernetes) (*client, error) {
	// With no file named, the loader falls back on the pod's service account.
	loader := clientcmd.NewNonInteractiveDeferredLoadingClientConfig(
		&clientcmd.ClientConfigLoadingRules{ExplicitPath: settings.Kubeconfig}, &clientcmd.ConfigOverrides{})
	cluster, err := loader.ClientConfig()
	if clientcmd.IsEmptyConfig(err) {
		return nil, errors.New("pgbeamd is not in a cluster, and no kubeconfig describes one")
	} else if err != nil {
		return nil, err
	}
	c := &client{namespace: settings.Namespace}
	if c.namespace == "" {
		if c.namespace, _, err = loader.Namespace(); err != nil {
			return nil, err
		}
	}
	// The scheme knows only Status, in which the API explains its errors.
	scheme := runtime.NewScheme()
	metav1.AddToGroupVersion(scheme, schema.GroupVersion{Version: "v1"})
	cluster.NegotiatedSerializer = serializer.NewCodecFactory(scheme).WithoutConversion()
	cluster.UserAgent = "pgbeamd"
	cluster.QPS = -1 // retry paces the requests
	cluster.WarningHandler = rest.NoWarnings{}
	c.rest, err = rest.UnversionedRESTClientFor(cluster)
	return c, err
}

func (c *client) request(method, group, resource string) request {
	return c.rest.Verb(method).AbsPath(group).Namespace(c.namespace).Resource(resource)
}

// do sends in and fills out. Either may be nil.
func (c *client) do(ctx context.Context, r request, in, out any) error {
	if in != nil {
		body, err := json.Marshal(in)
		if err != nil {
			return err
		}
		r = r.SetHeader("Content-Type", "application/json").Body(body)
	}
	result := r.Do(ctx)
	if err := result.Error(); err != nil || out == nil {
		return err
	}
	body, _ := result.Raw()
	return json.Unmarshal(body, out)
}

// errWatchEnded stands for a watch that the server closed or gave up, as it may at any time.
var errWatchEnded = errors.New("the watch ended")

// retry repeats attempt for as long as it fails in a way that passes. When time runs out,
// the error is the last one that the API gave.
func retry(ctx context.Context, attempt func(context.Context) error) error {
	var last error
	for wait := firstRetry; ; wait = min(2*wait, lastRetry) {
		err := attempt(ctx)
		if err != nil && ctx.Err() != nil && last != nil {
			return last
		}
		if last = withoutURL(err); !passes(err) {
			return last
		}
		select {
		case <-time.After(wait):
		case <-ctx.Done():
			return last
		}
	}
}

func passes(err error) bool {
	_, network := errors.AsType[net.Error](err)
	status := statusOf(err)
	return network || errors.Is(err, errWatchEnded) || status >= http.StatusInternalServerError ||
		status == http.StatusConflict || status == http.StatusGone || status == http.StatusTooManyRequests
}

// statusOf returns the HTTP status behind err, or 0.
func statusOf(err error) int {
	if status, ok := errors.AsType[*apierrors.StatusError](err); ok {
		return int(status.Status().Code)
	}
	return 0
}

func withoutURL(err error) error {
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		return withURL.Err
	}
	return err
}
