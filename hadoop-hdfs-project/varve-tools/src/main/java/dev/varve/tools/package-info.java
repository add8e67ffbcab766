/** The hdfs command, and the servers that it runs. */
@NullMarked
package dev.varve.tools;

import org.jspecify.annotations.NullMarked;
