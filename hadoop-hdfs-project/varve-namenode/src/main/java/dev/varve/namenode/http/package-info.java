/** The NameNode's web server: WebHDFS, fsck, the console, metrics and health. */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.http;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
