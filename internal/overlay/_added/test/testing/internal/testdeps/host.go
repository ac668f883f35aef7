package testdeps

import _ "weftstd/uthread/testhost" // only a test's main package imports this one
