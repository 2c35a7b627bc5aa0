package sleep_test

import (
	"bytes"
	"context"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"

	"sigs.k8s.io/yaml"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

type object = map[string]any

// apiServer is as much of a Kubernetes API server as one workload needs. It enforces the Role
// that the docs ship, and its one pod is a real PostgreSQL.
type apiServer struct {
	s     *sleeper
	rules []struct{ APIGroups, Resources, ResourceNames, Verbs []string }

	mutex     sync.Mutex
	changed   chan struct{} // closed and replaced at each change
	version   int
	scaledAt  int // the scale's resourceVersion
	replicas  int
	phase     string // of the pod; empty when there is none
	stuck     bool   // the pod is never scheduled
	configMap object
	faults    []string // each is a request's name and a status, and is used once
	served    []string
}

func newAPIServer(s *sleeper, kind string) (k *apiServer, settings string) {
	k = &apiServer{s: s, changed: make(chan struct{})}
	manifest, err := os.ReadFile(filepath.Join(rig.Root(), "docs", "wake-rbac.yaml"))
	rig.Must(s.t, err)
	role, _, _ := bytes.Cut(manifest, []byte("\n---"))
	rig.Must(s.t, yaml.Unmarshal(role, &struct{ Rules any }{&k.rules}))

	mux := http.NewServeMux()
	scale := strings.ToLower(kind) + "s/scale"
	workload := "/apis/apps/v1/namespaces/data/" + strings.ToLower(kind) + "s/{name}/scale"
	const core = "/api/v1/namespaces/data/"
	mux.Handle("GET "+workload, k.route("apps", scale, "get", k.readScale))
	mux.Handle("PUT "+workload, k.route("apps", scale, "update", k.writeScale))
	mux.Handle("GET "+core+"configmaps/{name}", k.route("", "configmaps", "get", k.readConfigMap))
	mux.Handle("PUT "+core+"configmaps/{name}", k.route("", "configmaps", "update", k.writeConfigMap))
	mux.Handle("POST "+core+"configmaps", k.route("", "configmaps", "create", k.writeConfigMap))
	mux.HandleFunc("GET "+core+"pods", k.pods)
	server := httptest.NewTLSServer(mux)

	ctx, stop := context.WithCancel(context.Background())
	var kubelet sync.WaitGroup
	kubelet.Go(func() { k.runKubelet(ctx) })
	s.t.Cleanup(func() { stop(); kubelet.Wait(); server.CloseClientConnections(); server.Close() })

	kubeconfig, _ := json.Marshal(object{
		"apiVersion": "v1", "kind": "Config", "current-context": "c",
		"contexts": []object{{"name": "c", "context": object{"cluster": "c", "user": "u", "namespace": "data"}}},
		"users":    []object{{"name": "u", "user": object{"token": "secret"}}},
		"clusters": []object{{"name": "c", "cluster": object{
			"server":                     server.URL,
			"certificate-authority-data": pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}),
		}}},
	})
	path := filepath.Join(s.dir, "kubeconfig")
	rig.Must(s.t, os.WriteFile(path, kubeconfig, 0o600))
	return k, fmt.Sprintf("wake.driver = \"kubernetes\"\nwake.kubernetes.kubeconfig = %q\nwake.kubernetes.kind = %q\n", path, kind)
}

// change runs do with the state locked, and tells the watchers and the kubelet.
func (k *apiServer) change(do func()) {
	k.mutex.Lock()
	defer k.mutex.Unlock()
	do()
	k.version++
	close(k.changed)
	k.changed = make(chan struct{})
}

func (k *apiServer) count(request string) (n int) {
	k.mutex.Lock()
	defer k.mutex.Unlock()
	for _, served := range k.served {
		if served == request {
			n++
		}
	}
	return n
}

func (k *apiServer) runKubelet(ctx context.Context) {
	for {
		k.mutex.Lock()
		wanted, phase, stuck, changed := k.replicas > 0, k.phase, k.stuck, k.changed
		k.mutex.Unlock()
		var err error
		switch {
		case wanted && phase == "":
			phase = "Pending"
		case wanted && phase == "Pending" && !stuck:
			phase, err = "Running", k.s.pg.Start(ctx)
		case !wanted && phase == "Running":
			phase, err = "", k.s.pg.Stop(ctx)
		case !wanted && phase == "Pending":
			phase = ""
		default:
			select {
			case <-changed:
				continue
			case <-ctx.Done():
				return
			}
		}
		if err != nil && ctx.Err() == nil {
			k.s.t.Errorf("kubelet: %v", err)
		}
		k.change(func() { k.phase = phase })
	}
}

func failure(code int, message string) (int, object) {
	return code, object{
		"kind": "Status", "apiVersion": "v1", "status": "Failure", "code": code, "message": message,
		"reason": strings.ReplaceAll(http.StatusText(code), " ", ""),
	}
}

// admit returns the status with which to refuse a request, or 0. The state is locked.
func (k *apiServer) admit(r *http.Request, group, resource, verb string) int {
	name := verb + " " + filepath.Base(resource)
	k.served = append(k.served, name)
	if r.Header.Get("Authorization") != "Bearer secret" {
		return http.StatusUnauthorized
	}
	for i, fault := range k.faults {
		if status, ok := strings.CutPrefix(fault, name+" "); ok {
			k.faults = slices.Delete(k.faults, i, i+1)
			code, _ := strconv.Atoi(status)
			return code
		}
	}
	for _, rule := range k.rules {
		if slices.Contains(rule.APIGroups, group) && slices.Contains(rule.Resources, resource) && slices.Contains(rule.Verbs, verb) &&
			(rule.ResourceNames == nil || slices.Contains(rule.ResourceNames, r.PathValue("name"))) {
			return 0
		}
	}
	return http.StatusForbidden
}

func (k *apiServer) route(group, resource, verb string, handle func(*http.Request, object) (int, object)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var in, out object
		var code int
		_ = json.NewDecoder(r.Body).Decode(&in)
		k.change(func() {
			if code = k.admit(r, group, resource, verb); code == 0 {
				code, out = handle(r, in)
			} else {
				_, out = failure(code, fmt.Sprintf("%s: cannot %s resource %q", http.StatusText(code), verb, resource))
			}
		})
		w.Header().Set("Content-Type", "application/json")
		if code == http.StatusTooManyRequests {
			w.Header().Set("Retry-After", "1")
		}
		w.WriteHeader(code)
		_ = json.NewEncoder(w).Encode(out)
	})
}
