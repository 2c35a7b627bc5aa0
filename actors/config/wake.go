package config

import "time"

// Driver says what starts and stops a database.
type Driver string

// The wake drivers.
const (
	DriverCommand    Driver = "command"
	DriverHTTP       Driver = "http"
	DriverKubernetes Driver = "kubernetes"
)

// Wake is how a project's database is put to sleep and woken.
type Wake struct {
	Driver Driver `key:"driver" of:"command http kubernetes"`

	// Start and Stop are the command driver's argument lists.
	Start []string `key:"start" is:"local verbatim command"`
	Stop  []string `key:"stop" is:"local verbatim command"`

	// The http driver calls these URLs with Method and Headers.
	StartURL string            `key:"start_url" is:"secret url"`
	StopURL  string            `key:"stop_url" is:"secret url"`
	Method   string            `key:"method" of:"POST PUT PATCH GET"`
	Headers  map[string]string `key:"headers" is:"secret"`

	Kubernetes *Kubernetes `key:"kubernetes"` // set exactly when Driver is DriverKubernetes

	Timeout       time.Duration `key:"timeout" is:"positive"`
	SleepAfter    time.Duration `key:"sleep_after"` // zero: the sweep never stops it
	SweepInterval time.Duration `key:"sweep_interval" is:"positive"`
	Grace         time.Duration `key:"grace"`
	Pinned        bool          `key:"pinned"`
}

// Kubernetes names the workload that runs a database.
type Kubernetes struct {
	Kubeconfig string `key:"kubeconfig" is:"local path"` // "" is in-cluster
	Namespace  string `key:"namespace"`                  // "" is that of the kubeconfig or the pod
	Kind       string `key:"kind" of:"StatefulSet Deployment"`
	Name       string `key:"name"`
	// ConfigMap, if named, is given ConfigData before each start.
	ConfigMap  string            `key:"config_map"`
	ConfigData map[string]string `key:"config_data" is:"secret verbatim"`
}

// NewWake returns a driver's settings at their defaults.
func NewWake(driver Driver) *Wake {
	return &Wake{
		Driver:        driver,
		Method:        "POST",
		Timeout:       15 * time.Second,
		SleepAfter:    5 * time.Minute,
		SweepInterval: time.Minute,
		Grace:         30 * time.Second,
	}
}

func (w *Wake) setDefaults() { *w = *NewWake(DriverCommand) }

func (k *Kubernetes) setDefaults() { k.Kind = "StatefulSet" }
