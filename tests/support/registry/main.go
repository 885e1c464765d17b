// Serves franz-go's stand-in for a schema registry: registry ADDRESS AUTHORIZATION.
package main

import (
	"log"
	"net/http"
	"os"

	"github.com/twmb/franz-go/pkg/sr/srfake"
)

func main() {
	registry := srfake.NewRegistry(srfake.WithAuth(os.Args[2]))
	log.Fatal(http.ListenAndServe(os.Args[1], registry.Handler()))
}
