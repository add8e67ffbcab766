/**
 * Apache's WebHDFS operations, and Varve's own beside them. Start at {@code WebHdfsRoutes}, which
 * lists the classes; each class begins with the table of its operations.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.http.webhdfs;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
