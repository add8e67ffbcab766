/** The {@code hdfs disk} command. Start at {@link dev.varve.disk.cli.DiskCommand}. */
@NullMarked
package dev.varve.disk.cli;

import org.jspecify.annotations.NullMarked;
