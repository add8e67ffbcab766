/** The {@code hdfs dfsadmin} command: Varve's options in front of the stock ones. */
@NullMarked
package dev.varve.tools.admin;

import org.jspecify.annotations.NullMarked;
