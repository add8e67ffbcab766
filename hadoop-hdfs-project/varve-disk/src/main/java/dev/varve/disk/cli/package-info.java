/** The hdfs disk command. */
@NullMarked
package dev.varve.disk.cli;

import org.jspecify.annotations.NullMarked;
