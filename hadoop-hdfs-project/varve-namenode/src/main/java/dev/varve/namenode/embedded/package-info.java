/** A whole cluster in one process, on the loopback interface. */
@NullMarked
package dev.varve.namenode.embedded;

import org.jspecify.annotations.NullMarked;
