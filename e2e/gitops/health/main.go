// Reads Kubernetes objects as JSON, and prints the health that Argo CD and Flux would give each.
//
//	health argocd-cm.json < objects.json
package main

import (
	"encoding/json"
	"fmt"
	"io"
	"log"
	"os"

	lua "github.com/yuin/gopher-lua"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"sigs.k8s.io/cli-utils/pkg/kstatus/status"
)

type verdict struct {
	Argo        string `json:"argo"`
	ArgoMessage string `json:"argoMessage"`
	Flux        string `json:"flux"`
}

func main() {
	var settings struct{ Data map[string]string }
	check(json.Unmarshal(must(os.ReadFile(os.Args[1])), &settings))
	var objects []unstructured.Unstructured
	check(json.Unmarshal(must(io.ReadAll(os.Stdin)), &objects))

	verdicts := []verdict{}
	for _, object := range objects {
		result := verdict{Flux: must(status.Compute(&object)).Status.String()}
		kind := object.GroupVersionKind()
		if script, ok := settings.Data["resource.customizations.health."+kind.Group+"_"+kind.Kind]; ok {
			health := runCheck(script, object.Object)
			result.Argo = lua.LVAsString(health.RawGetString("status"))
			result.ArgoMessage = lua.LVAsString(health.RawGetString("message"))
		}
		verdicts = append(verdicts, result)
	}
	check(json.NewEncoder(os.Stdout).Encode(verdicts))
}

// Argo CD gives a custom check the global `obj`, and by default no string library.
func runCheck(script string, object map[string]any) *lua.LTable {
	state := lua.NewState(lua.Options{SkipOpenLibs: true})
	defer state.Close()
	lua.OpenBase(state)
	lua.OpenTable(state)
	state.SetTop(0)
	state.SetGlobal("obj", toLua(state, object))
	check(state.DoString(script))
	health, ok := state.Get(-1).(*lua.LTable)
	if !ok {
		check(fmt.Errorf("the check returned %s, not a table", state.Get(-1).Type()))
	}
	return health
}

func toLua(state *lua.LState, value any) lua.LValue {
	switch value := value.(type) {
	case bool:
		return lua.LBool(value)
	case int64:
		return lua.LNumber(value)
	case float64:
		return lua.LNumber(value)
	case string:
		return lua.LString(value)
	case []any:
		table := state.NewTable()
		for _, item := range value {
			table.Append(toLua(state, item))
		}
		return table
	case map[string]any:
		table := state.NewTable()
		for key, item := range value {
			table.RawSetString(key, toLua(state, item))
		}
		return table
	}
	return lua.LNil
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}
